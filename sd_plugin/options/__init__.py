"""What the user gives, checked and turned into typed values. Private but for what `sd_plugin` exports."""
