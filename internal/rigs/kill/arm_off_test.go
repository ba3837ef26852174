//go:build !failpoints

package kill

func (trap) arm() { panic("this build has no failpoints") }
