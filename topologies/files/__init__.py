"""Users' files as text and as plain data, before anything is known of their meaning."""
