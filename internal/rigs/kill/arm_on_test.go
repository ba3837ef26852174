//go:build failpoints

package kill

import "github.com/libtp/libtp/internal/failpoint"

func (t trap) arm() { failpoint.Arm(t.Point, t.Nth, t.Signal) }
