//go:build !failpoints

package failpoint

// Hit marks a place where a test may kill or stop the process.
func Hit(Name) {}
