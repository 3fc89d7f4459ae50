"""What a restoration learns about itself from twins, which are simulated bursts like the observed one."""
