"""What keeps stores apart: fingerprints of what they hold, and a lock for whoever writes."""
