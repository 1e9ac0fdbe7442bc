"""From paths to bytes and text: folders, archives, encodings and limits."""
