"""Arrays from users' files, whatever they hold."""
