package access_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/envtest"
)

type (
	scattered struct{ access.Method }
	renamed   struct {
		access.Method
		name string
	}
	numbered struct {
		renamed
		length int
	}
	// A forgetful method stores no length, and so comes back without.
	forgetful struct{ numbered }
)

func (scattered) Scattered()                                 {}
func (m renamed) Name() string                               { return m.name }
func (m numbered) RecordLength() int                         { return m.length }
func (forgetful) Config() ([]byte, error)                    { return nil, nil }
func (m forgetful) WithConfig([]byte) (access.Method, error) { m.length = 0; return m, nil }

// Other handles, undo and purge know a method only by what is stored. They would read such a
// table otherwise than its creator wrote it.
func TestAMethodThatItsNameDoesNotBringBackIsRefused(t *testing.T) {
	t.Parallel()
	tree := libtp.BTree()
	forgets, negative := forgetful{numbered{renamed{tree, "forgetful"}, 10}}, numbered{renamed{tree, "negative"}, -1}
	env := envtest.New(t, &libtp.Options{NoSync: true, Methods: []libtp.Method{forgets, negative}})
	for _, m := range []libtp.Method{scattered{tree}, numbered{renamed{tree, "btree"}, 0}, forgets, negative} {
		if _, err := env.Table(t.Context(), "t", m); !errors.Is(err, libtp.ErrInvalid) {
			t.Fatalf("%T: got %v, want it refused", m, err)
		}
	}
}

func TestATableIsMadeByTheMethodThatHasTheName(t *testing.T) {
	t.Parallel()
	env := envtest.New(t, &libtp.Options{NoSync: true})
	table := envtest.Table(t, env, "t", renamed{libtp.Hash(), "btree"})
	envtest.Update(t, env, func(tx *libtp.Tx) error { return table.Put(tx, []byte("key"), nil) })
	if table.Method() != libtp.BTree() {
		t.Errorf("the table's method is a %T", table.Method())
	}
}

func TestNamesAreKeptForLaterReleases(t *testing.T) {
	err := access.CheckMethods([]access.Method{libtp.BTree(), renamed{libtp.BTree(), "libtp/heap"}})
	if !errors.Is(err, libtp.ErrInvalid) || !strings.Contains(err.Error(), "later releases") {
		t.Errorf("got %v", err)
	}
}
