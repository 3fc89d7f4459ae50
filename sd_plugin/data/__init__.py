"""What steps hand to each other, and the headers that describe it. Private but for what `sd_plugin` exports."""
