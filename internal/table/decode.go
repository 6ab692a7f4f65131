package table

import (
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	byteOrderMark = "\ufeff"
	saveAsUTF8    = "save the file as CSV UTF-8"
)

// decode returns the text of a file in UTF-8, or records why it has none.
func (r *Reader) decode(data string) (text string, ok bool) {
	refuse := func(before, cause string) (string, bool) {
		r.log.Fault(Fault{File: r.file, Line: 1 + countLines(before), Cause: cause, Hint: saveAsUTF8})
		return "", false
	}
	for _, signature := range []string{"PK\x03\x04", "\xd0\xcf\x11\xe0", "\x1f\x8b"} {
		if strings.HasPrefix(data, signature) {
			return refuse("", "this is a workbook or a compressed file, not text")
		}
	}
	if wide := wideEncoding(data); wide != nil {
		data, _ = wide.NewDecoder().String(data) // bad input becomes U+FFFD, never an error
		if before, _, damaged := strings.Cut(data, "\ufffd"); damaged {
			return refuse(before, "the UTF-16 or UTF-32 text is damaged")
		}
	}
	if before, _, binary := strings.Cut(data, "\x00"); binary {
		return refuse(before, "a zero byte: the file is damaged, or not text")
	}
	if !utf8.ValidString(data) {
		invalid, mixed := inspectUTF8(data)
		if mixed {
			return refuse(data[:invalid], "this line is not in UTF-8, but other text in the file is")
		}
		line := 1 + countLines(data[:invalid])
		data, _ = charmap.Windows1252.NewDecoder().String(data)
		if before, _, unknown := strings.Cut(data, "\ufffd"); unknown {
			return refuse(before, "the text is neither UTF-8 nor Windows-1252")
		}
		r.log.Warn(Fault{
			File: r.file, Line: line, Cause: "the text is not UTF-8, and is read as Windows-1252",
			Hint: "if names look wrong, " + saveAsUTF8,
		})
	}
	return strings.TrimSuffix(strings.TrimLeft(data, byteOrderMark), "\x1a"), true
}

// wideEncoding recognises UTF-16 and UTF-32 by their mark, and UTF-16 also by the zeros of a Latin first letter.
func wideEncoding(data string) encoding.Encoding {
	switch {
	case len(data) < 2:
		return nil
	case strings.HasPrefix(data, "\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case strings.HasPrefix(data, "\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case data[:2] == "\xff\xfe", data[0] != 0 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case data[:2] == "\xfe\xff", data[0] == 0 && data[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// inspectUTF8 returns the offset of the first invalid byte, and whether there are also valid characters beyond ASCII.
func inspectUTF8(data string) (invalid int, mixed bool) {
	invalid = -1
	for i, c := range data {
		switch {
		case c < utf8.RuneSelf:
		case c != utf8.RuneError:
			mixed = true
		case invalid < 0:
			invalid = i
		}
	}
	return invalid, mixed
}

func countLines(text string) int {
	return strings.Count(text, "\n") + strings.Count(text, "\r") - strings.Count(text, "\r\n")
}
