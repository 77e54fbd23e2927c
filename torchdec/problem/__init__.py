"""What did the user state, and how is it called?"""
