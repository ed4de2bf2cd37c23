"""The methods of `estimate`, one file each. A simulation method turns a question into a plan."""
