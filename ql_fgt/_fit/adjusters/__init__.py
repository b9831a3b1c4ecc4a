"""Adjusters: new weights and strikes that give each option in a coupon its market value under a Gaussian model."""
