"""Filters for a latent Ornstein–Uhlenbeck process."""
