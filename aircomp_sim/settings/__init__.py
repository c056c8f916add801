"""One sweep point, built: its powers, noise, channel, pilots and receivers."""
