package shm

import (
	"flag"
	"math/rand/v2"
	"slices"
	"testing"
)

var seedFlag = flag.Uint64("seed", 0, "seed of the random tests; 0 picks one")

// An item can be in two lists at once.
type item struct {
	id    uint64
	links [2]Link[item]
}

// The method: two lists that run through the same items are changed at random,
// and after each change both are walked both ways and compared with slices.
func TestListAgreesWithASlice(t *testing.T) {
	seed := *seedFlag
	if seed == 0 {
		seed = rand.Uint64()
	}
	t.Logf("-seed=%d", seed)
	rng := rand.New(rand.NewPCG(seed, 0))
	heap := make(Heap, 7*SizeOf[item]())
	items := Slice[item](heap)[1:] // offset zero is nil
	var (
		lists  [2]List[item]
		links  [2]Links[item]
		models [2][]*item
	)
	for i := range links {
		links[i] = LinksOf(heap, func(it *item) *Link[item] { return &it.links[i] })
	}
	for step := range 5000 {
		i, it := rng.IntN(2), &items[rng.IntN(len(items))]
		if at := slices.Index(models[i], it); at >= 0 {
			links[i].Remove(&lists[i], it)
			models[i] = slices.Delete(models[i], at, at+1)
		} else if at = rng.IntN(len(models[i]) + 1); at == len(models[i]) {
			links[i].PushBack(&lists[i], it)
			models[i] = append(models[i], it)
		} else {
			links[i].InsertBefore(&lists[i], it, models[i][at])
			models[i] = slices.Insert(models[i], at, it)
		}
		for i, model := range models {
			k, l := &links[i], &lists[i]
			forward, backward := walk(k.First(l), k.Next, len(items)), walk(k.Last(l), k.Prev, len(items))
			slices.Reverse(backward)
			if !slices.Equal(forward, model) || !slices.Equal(backward, model) || l.Empty() != (len(model) == 0) || it.id != 0 {
				t.Fatalf("step %d, list %d: forward %v, backward %v, want %v", step, i, forward, backward, model)
			}
		}
	}
}

func walk(it *item, step func(*item) *item, limit int) (seen []*item) {
	for ; it != nil && len(seen) <= limit; it = step(it) {
		seen = append(seen, it)
	}
	return seen
}
