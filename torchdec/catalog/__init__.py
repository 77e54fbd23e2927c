"""Which problem does this name or file mean?"""
