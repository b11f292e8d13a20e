"""MFER (ISO 22077), from ECG carts, Holter recorders and bedside monitors."""
