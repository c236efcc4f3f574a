"""What every agent stands on: messages, delivery, the directory, storage and the site file."""
