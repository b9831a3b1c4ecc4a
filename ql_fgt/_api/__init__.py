"""The functions that users call and the results that they return, with one file for each subject."""
