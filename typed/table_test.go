package typed_test

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/typed"
)

func show[K, V any](records iter.Seq2[K, V]) (shown string) {
	for k, v := range records {
		shown += fmt.Sprintf("%v=%v ", k, v)
	}
	return shown
}

func TestScansOfTuples(t *testing.T) {
	type key = typed.Pair[string, int]
	env, name := envtest.New(t, nil), typed.String[string]()
	table, err := typed.Open(t.Context(), env, "scores", typed.PairOf(name, typed.Int[int]()), typed.JSON[[]int]())
	if err != nil {
		t.Fatal(err)
	}
	byElement, err := typed.OpenIndex(t.Context(), env, table, "element", typed.Int[int](), func(_ key, v []int) []int { return v })
	if err != nil {
		t.Fatal(err)
	}
	envtest.Update(t, env, func(tx *libtp.Tx) error {
		return errors.Join(table.Put(tx, key{"an", 2}, []int{7}), table.Put(tx, key{"ann", 0}, []int{-3, 7}),
			table.Insert(tx, key{"an", -1}, []int{5}), table.Put(tx, key{"b", 0}, []int{7}), table.Delete(tx, key{"b", 0}))
	})
	envtest.View(t, env, func(tx *libtp.Tx) error {
		for _, c := range [][2]string{
			{show(table.All(tx)), "{an -1}=[5] {an 2}=[7] {ann 0}=[-3 7] "},
			{show(table.Backward(tx)), "{ann 0}=[-3 7] {an 2}=[7] {an -1}=[5] "},
			{show(table.Prefix(tx, name.Prefix("an"))), "{an -1}=[5] {an 2}=[7] "},
			{show(table.Range(tx, key{"an", 0}, key{"ann", 0})), "{an 2}=[7] "},
			{show(table.From(tx, key{"an", 3})), "{ann 0}=[-3 7] "},
			{show(byElement.Find(tx, 7)), "{an 2}=[7] {ann 0}=[-3 7] "},
			{show(byElement.Range(tx, -5, 7)), "{ann 0}=[-3 7] {an -1}=[5] "},
		} {
			if c[0] != c[1] {
				t.Errorf("got %q, want %q", c[0], c[1])
			}
		}
		return nil
	})
}

func TestRangeUpToTheEmptyStringIsEmpty(t *testing.T) {
	env := envtest.New(t, nil)
	table := typed.Wrap(envtest.Table(t, env, "t", libtp.BTree()), typed.String[string](), typed.JSON[int]())
	envtest.Update(t, env, func(tx *libtp.Tx) error {
		err := table.Put(tx, "a", 1)
		if got := show(table.Range(tx, "", "")); got != "" {
			t.Errorf("got %q", got)
		}
		return err
	})
}

func TestPaddedRecordsAndSortedValues(t *testing.T) {
	env := envtest.New(t, nil)
	log := typed.Wrap(envtest.Table(t, env, "log", libtp.Recno(20)), typed.Uint[uint32](), typed.JSON[string]())
	sets := typed.Wrap[string, int](envtest.Table(t, env, "sets", libtp.Hash(), libtp.SortedDuplicates()), typed.String[string](), typed.Int[int]())
	envtest.Update(t, env, func(tx *libtp.Tx) error {
		n, err := log.Append(tx, "first")
		if got, _ := log.Get(tx, n); n != 1 || got != "first" {
			t.Errorf("record %d is %q", n, got)
		}
		err = errors.Join(err, sets.Put(tx, "s", 3), sets.Put(tx, "s", -3), sets.Put(tx, "s", 0), sets.DeletePair(tx, "s", 0))
		if got := slices.Collect(sets.Values(tx, "s")); !slices.Equal(got, []int{-3, 3}) {
			t.Errorf("the values are %v", got)
		}
		return err
	})
}

func TestRecordOfAnotherTypeDoomsAScan(t *testing.T) {
	env := envtest.New(t, nil)
	raw := envtest.Table(t, env, "t", libtp.BTree())
	envtest.Update(t, env, func(tx *libtp.Tx) error { return raw.Put(tx, []byte("k"), []byte("no number")) })
	table := typed.Wrap(raw, typed.String[string](), typed.JSON[int]())
	err := env.View(t.Context(), func(tx *libtp.Tx) error {
		if _, err := table.Get(tx, "k"); !errors.Is(err, typed.ErrDecode) || tx.Err() != nil {
			t.Errorf("Get: %v, and the transaction: %v", err, tx.Err())
		}
		show(table.All(tx))
		return nil
	})
	if !errors.Is(err, typed.ErrDecode) {
		t.Errorf("View: %v", err)
	}
}

func TestATableNeedsAKeyAndACodec(t *testing.T) {
	env := envtest.New(t, nil)
	_, noKey := typed.Open(t.Context(), env, "t", typed.Key[int]{}, typed.JSON[int]())
	_, noCodec := typed.Open[int, int](t.Context(), env, "t", typed.Int[int](), nil)
	if !errors.Is(noKey, libtp.ErrInvalid) || !errors.Is(noCodec, libtp.ErrInvalid) {
		t.Errorf("got %v without a key and %v without a codec", noKey, noCodec)
	}
}
