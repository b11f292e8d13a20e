"""What a reader looks for to tell AF, in any number of leads, compiled so that it can run along a Holter."""
