package command

import (
	"fmt"
	"math"
	"strings"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/resp"
)

// A form is how an item is written: its keyword, its table, and then these.
type form struct {
	keyword            string
	key, value, amount bool
}

var forms = [...]form{
	libtp.MiniEqual:   {keyword: "EQUAL", key: true, value: true},
	libtp.MiniPresent: {keyword: "PRESENT", key: true},
	libtp.MiniAbsent:  {keyword: "ABSENT", key: true},
	libtp.MiniRead:    {keyword: "READ", key: true},
	libtp.MiniPut:     {keyword: "PUT", key: true, value: true},
	libtp.MiniDelete:  {keyword: "DELETE", key: true},
	libtp.MiniAdd:     {keyword: "ADD", key: true, amount: true},
	libtp.MiniAppend:  {keyword: "APPEND", value: true},
}

func when[T int | string](condition bool, value T) (none T) {
	if condition {
		return value
	}
	return none
}

func (f *form) words() int { return 2 + when(f.key, 1) + when(f.value, 1) + when(f.amount, 2) }

func miniUsage() string {
	var list []string
	for _, f := range forms[libtp.MiniEqual:] {
		list = append(list, f.keyword+" table"+when(f.key, " key")+when(f.value, " value")+when(f.amount, " offset delta"))
	}
	return "[" + strings.Join(list, " | ") + "]..."
}

func (s *Session) parseItem(args [][]byte) (item libtp.MiniItem, rest [][]byte, err error) {
	for item.Op = libtp.MiniEqual; int(item.Op) < len(forms) && !is(args[0], forms[item.Op].keyword); {
		item.Op++
	}
	if int(item.Op) == len(forms) || len(args) < forms[item.Op].words() {
		return item, nil, unexpected(args[0])
	}
	f := &forms[item.Op]
	item.Table, rest = s.name(args[1]), args[f.words():]
	if f.key {
		item.Key = args[2]
	}
	if f.value {
		item.Value = args[f.words()-1]
	}
	if f.amount {
		offset, err := integer(args[3], 0, libtp.MaxValueSize)
		if err != nil {
			return item, nil, err
		}
		item.Offset = int(offset)
		item.Delta, err = integer(args[4], math.MinInt64, math.MaxInt64)
		return item, rest, err
	}
	return item, rest, nil
}

func (s *Session) mini(args [][]byte) (err error) {
	defer func() {
		// The items point into the request, whose buffer must be free to go.
		clear(s.items)
		if s.items = s.items[:0]; cap(s.items) > 256 {
			s.items = nil
		}
	}()
	for len(args) > 0 {
		var item libtp.MiniItem
		if item, args, err = s.parseItem(args); err != nil {
			return err
		}
		if item.Op.Writes() && s.config.ReadOnly {
			return errReadOnly
		}
		s.items = append(s.items, item)
	}
	var result libtp.MiniResult
	if s.tx != nil {
		result, err = s.tx.Mini(s.items...)
	} else {
		result, err = s.config.Env.Mini(s.ctx, s.items...)
	}
	if err != nil {
		return err
	}
	s.Out.Array(1 + len(s.items))
	s.Out.Bool(result.OK)
	for i, outcome := range result.Items {
		switch op := s.items[i].Op; {
		case !outcome.OK && op >= libtp.MiniRead:
			s.Out.Null()
		case op == libtp.MiniRead:
			s.Out.Bulk(outcome.Value)
		case op == libtp.MiniAdd:
			s.Out.Int(outcome.Sum)
		case op == libtp.MiniAppend:
			s.Out.Int(int64(outcome.Number))
		default:
			s.Out.Bool(outcome.OK)
		}
	}
	return nil
}

// WriteMini writes the request for a minitransaction, or nothing if it fails.
func WriteMini(w *resp.Writer, items []libtp.MiniItem) error {
	words := 1
	for i, item := range items {
		if item.Op < libtp.MiniEqual || int(item.Op) >= len(forms) {
			return invalid("item %d has no operation that exists", i)
		}
		words += forms[item.Op].words()
	}
	if words > resp.MaxWords {
		return fmt.Errorf("%w: a request has at most %d words", libtp.ErrTooLarge, resp.MaxWords)
	}
	w.Array(words)
	w.String("TP.MINI")
	for _, item := range items {
		f := &forms[item.Op]
		w.String(f.keyword)
		w.String(item.Table)
		if f.key {
			w.Bulk(item.Key)
		}
		if f.value {
			w.Bulk(item.Value)
		}
		if f.amount {
			w.Decimal(int64(item.Offset))
			w.Decimal(item.Delta)
		}
	}
	return nil
}

// ReadMini reads the reply to WriteMini, after its head.
func ReadMini(r *resp.Reader, head resp.Value, items []libtp.MiniItem) (libtp.MiniResult, error) {
	if head.Kind != resp.Array || head.N != int64(1+len(items)) {
		return libtp.MiniResult{}, fmt.Errorf("%w: the reply does not fit the minitransaction", resp.ErrProtocol)
	}
	v, err := r.Expect(resp.Int)
	result := libtp.MiniResult{OK: v.N == 1, Items: make([]libtp.MiniOutcome, len(items))}
	for i := 0; i < len(items) && err == nil; i++ {
		v, err = r.Value()
		switch op, outcome := items[i].Op, &result.Items[i]; {
		case v.Kind == resp.Null:
		case op == libtp.MiniRead:
			outcome.OK, outcome.Value = true, append([]byte{}, v.Bytes...)
		case op == libtp.MiniAdd:
			outcome.OK, outcome.Sum = true, v.N
		case op == libtp.MiniAppend:
			outcome.OK, outcome.Number = true, uint64(v.N)
		default:
			outcome.OK = v.N == 1
		}
	}
	if err != nil {
		return libtp.MiniResult{}, err
	}
	return result, nil
}
