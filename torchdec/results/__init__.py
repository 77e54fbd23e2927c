"""What does a solve give back?"""
