"""What tells a quoted vol from a slip of unit or of type. Each is keyed by whether the vol is normal."""

USUAL_VOLS = {True: (2e-4, 0.05), False: (0.02, 3.0)}  # the range that markets have quoted
LARGEST_VOL = {True: 0.15, False: 5.0}  # more is in percent or in basis points
VOL_UNITS = {
    True: "a normal vol of 75 bp is 0.0075",
    False: "a lognormal vol of 20% is 0.2, and a normal vol needs its type to be ql.Normal",
}
