from ..de import DEC
class Auto(DEC):
    name="auto"
