"""How does a solve go from generation to generation?"""
