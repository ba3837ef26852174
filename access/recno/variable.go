package recno

import "github.com/libtp/libtp/access"

type variable struct{ access.Method }

// Variable returns the method for records of any length, which keeps them in the
// pages of another. That other must have no parameters.
func Variable(ordered access.Method) access.Method { return variable{ordered} }

func (v variable) Name() string { return "recno/" + v.Method.Name() }

func (variable) String() string { return "a recno table of variable length" }

func (variable) RecordLength() int { return 0 }
