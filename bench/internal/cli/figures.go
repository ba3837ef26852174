package cli

import (
	"errors"
	"math"
	"strconv"
	"strings"
)

// A Size is a number of bytes. As a flag it is written like 16MiB, 1.5G or 65536.
type Size int64

var units = []string{"B", "KiB", "MiB", "GiB", "TiB"}

// Set parses a size. K, KB and KiB all mean 1,024.
func (s *Size) Set(text string) error {
	number, scale := strings.ToLower(text), 1.0
	number = strings.TrimSuffix(number, "b")
	for i, unit := range []string{"k", "m", "g", "t"} {
		if rest, ok := strings.CutSuffix(strings.TrimSuffix(number, "i"), unit); ok {
			number, scale = rest, math.Pow(1024, float64(i+1))
			break
		}
	}
	n, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	if n *= scale; err != nil || !(n >= 1 && n < 1<<60) {
		return errors.New("want a positive size, such as 16MiB or 2GiB")
	}
	*s = Size(n)
	return nil
}

// Type names the kind of value in a program's help.
func (Size) Type() string { return "size" }

func (s Size) String() string {
	n, unit := float64(s), 0
	for ; n >= 1024 && unit < len(units)-1; unit++ {
		n /= 1024
	}
	return strings.TrimSuffix(strconv.FormatFloat(n, 'f', 1, 64), ".0") + units[unit]
}

// Count rounds a number that is not negative, and groups its digits in threes.
func Count[N int | uint64 | float64](n N) string {
	s := strconv.FormatFloat(float64(n), 'f', 0, 64)
	for i := len(s) - 3; i > 0; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}
