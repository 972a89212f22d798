"""`pvedge report`: what a plant lost, when and why, and what would pay."""
