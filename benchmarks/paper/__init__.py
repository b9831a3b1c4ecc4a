"""Section 4 of Yamakami and Takeuchi, on the trades paper_2018 and paper_2019."""
