package flat_test

import (
	"errors"
	"math"
	"reflect"
	"testing"

	"pgregory.net/rapid"

	"github.com/epicascade/epicascade/internal/flat"
)

type value struct {
	Flag     bool
	Pair     [2]int
	Names    []string
	Zero, No *float64
	Rows     [][]float64
	Bytes    []byte
}

func TestRoundTrip(t *testing.T) {
	want := value{true, [2]int{-1, 1 << 40}, []string{"", "é"}, new(0.0), nil, [][]float64{{math.Inf(-1), 0.1}, nil}, []byte{7}}
	data := flat.Append(nil, &want)
	var got value
	if err := flat.Decode(data, &got); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	for n := range len(data) + 2 {
		if err := flat.Decode(append(data, 0)[:n], new(value)); n != len(data) && !errors.Is(err, flat.ErrCorrupt) {
			t.Errorf("%d of %d bytes gave %v", n, len(data), err)
		}
	}
	var x float64
	if err := flat.Decode(flat.Append(nil, new(math.NaN())), &x); err != nil || !math.IsNaN(x) {
		t.Errorf("NaN became %v, %v", x, err)
	}
}

func TestAnyBytesAreDecodedOrRefused(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		data := rapid.SliceOf(rapid.Byte()).Draw(t, "data")
		var got value
		if err := flat.Decode(data, &got); len(got.Names)+len(got.Rows) > 2*len(data) || err != nil && !errors.Is(err, flat.ErrCorrupt) {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}
