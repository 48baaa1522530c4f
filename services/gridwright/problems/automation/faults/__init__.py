"""What a fault does to a network: who is off, and until when."""
