package accesstest

import (
	"flag"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
)

var (
	seedFlag    = flag.Uint64("seed", 0, "the seed of the workloads; zero takes a random one")
	recordsFlag = flag.Int("records", 400, "how many keys each check uses")
)

func TestBuiltInMethodsConform(t *testing.T) {
	for name, m := range map[string]access.Method{
		"btree": libtp.BTree(), "hash": libtp.Hash(), "variable recno": libtp.Recno(0), "fixed recno": libtp.Recno(200),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			Run(t, m, Options{Seed: *seedFlag, Records: *recordsFlag})
		})
	}
}
