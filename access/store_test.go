package access_test

import (
	"errors"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

func TestAStoreRefusesWhatItCannotBeBuiltOn(t *testing.T) {
	region := procmgr.New(t.TempDir(), procmgr.Options{})
	log := logmgr.New(region, logmgr.Options{})
	cache := bufmgr.New(region, bufmgr.Options{Check: access.CheckPage})
	whole := access.Managers{Region: region, Cache: cache}
	for name, bad := range map[string]struct {
		access.Managers
		catalog access.Method
	}{
		"no managers":         {access.Managers{}, libtp.BTree()},
		"no cache":            {access.Managers{Region: region}, libtp.BTree()},
		"a log alone":         {access.Managers{Region: region, Cache: cache, Log: log}, libtp.BTree()},
		"a catalog unordered": {whole, libtp.Hash()},
		"a catalog numbered":  {whole, libtp.Recno(0)},
	} {
		if _, err := access.New(bad.Managers, access.Options{Methods: []access.Method{bad.catalog}}); !errors.Is(err, libtp.ErrInvalid) {
			t.Errorf("%s: got %v, want it refused", name, err)
		}
	}
	if _, err := access.New(whole, access.Options{Methods: []access.Method{libtp.BTree()}}); err != nil {
		t.Error(err)
	}
}
