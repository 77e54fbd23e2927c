"""What may a method see and do?"""
