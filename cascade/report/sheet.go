package report

import (
	"fmt"
	"image/color"
	"io"
	"slices"

	"github.com/samber/lo"
	"golang.org/x/text/encoding/charmap"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
	"gonum.org/v1/plot/vg/vgpdf"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/epicascade/epicascade/internal/enum"
	"github.com/epicascade/epicascade/internal/safename"
)

// A Format is that of a picture.
type Format int

// The formats. PNG has only Latin, Greek and Cyrillic letters, and PDF only those of Western Europe.
const (
	SVG Format = iota
	PNG
	PDF
)

var formatNames = enum.Names[Format]{"svg", "png", "pdf"}

// String returns the extension of the format's files, without the dot.
func (f Format) String() string { return formatNames.String(f) }

// UnmarshalText accepts a name in any letter case.
func (f *Format) UnmarshalText(text []byte) error { return formatNames.Unmarshal(f, text) }

// A sheet is a picture, or one page of a PDF: a title, rows of panels, and their key.
type sheet struct {
	title  string
	panels []*panel
}

const (
	maxColumns                        = 3
	panelWidth, panelHeight vg.Length = 250, 200
	leastWidth, margin      vg.Length = 520, 26
)

func (s sheet) tiles() draw.Tiles {
	rows := max((len(s.panels)+maxColumns-1)/maxColumns, 1)
	return draw.Tiles{
		Rows: rows, Cols: max((len(s.panels)+rows-1)/rows, 1),
		PadTop: margin, PadBottom: margin, PadLeft: 8, PadRight: 12, PadX: 16, PadY: 12,
	}
}

// writeSheets gives all the sheets the size of the first. Only a PDF can have more than one.
func writeSheets(out io.Writer, format Format, sheets ...sheet) error {
	tiles := sheets[0].tiles()
	width := max(leastWidth, vg.Length(tiles.Cols)*panelWidth)
	height := vg.Length(tiles.Rows)*panelHeight*width/max(vg.Length(tiles.Cols)*panelWidth, 1.5*panelWidth) + 2*margin
	var canvas vg.CanvasWriterTo
	switch format {
	case SVG:
		canvas = vgsvg.New(width, height)
	case PNG:
		canvas = vgimg.PngCanvas{Canvas: vgimg.NewWith(vgimg.UseWH(width, height), vgimg.UseDPI(150))}
	case PDF:
		canvas = pdfCanvas{vgpdf.New(width, height)}
	default:
		return fmt.Errorf("there is no format %v", format)
	}
	for i, s := range sheets {
		if i > 0 {
			canvas.(pdfCanvas).NextPage()
		}
		s.draw(draw.New(canvas))
	}
	_, err := canvas.WriteTo(out)
	return err
}

// A pdfCanvas mends what vgpdf passes on unconverted: text, and colours that are not opaque.
type pdfCanvas struct{ *vgpdf.Canvas }

func (c pdfCanvas) SetColor(colour color.Color) {
	if straight, ok := colour.(color.NRGBA); ok {
		colour = color.RGBA(straight) // so that vgpdf does not darken it by its alpha
	}
	c.Canvas.SetColor(colour)
}

func (c pdfCanvas) FillString(face font.Face, at vg.Point, text string) {
	encoded := lo.Map([]rune(text), func(r rune, _ int) byte {
		b, found := charmap.Windows1252.EncodeRune(r)
		return lo.Ternary(found, b, '?')
	})
	c.Canvas.FillString(face, at, string(encoded))
}

func typeface(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

func (s sheet) draw(c draw.Canvas) {
	withColor(c, color.White).Fill(c.Path())
	write := func(size vg.Length, at vg.Point, text string) vg.Length {
		style := draw.TextStyle{Color: ink, Font: typeface(size), YAlign: draw.YCenter, Handler: plot.DefaultTextHandler}
		c.FillText(style, at, safename.Line(text))
		return style.Width(safename.Line(text))
	}
	write(12, vg.Point{X: 8, Y: c.Max.Y - margin/2}, s.title)
	tiles := s.tiles()
	var lines []line
	var kinds []markKind
	for i, p := range s.panels {
		p.plot().Draw(tiles.At(c, i%tiles.Cols, i/tiles.Cols))
		lines, kinds = append(lines, p.lines...), append(kinds, lo.Map(p.marks, func(m mark, _ int) markKind { return m.kind })...)
	}

	corner := vg.Point{X: 8, Y: margin / 2}
	at := func(x, y vg.Length) vg.Point { return corner.Add(vg.Point{X: x, Y: y}) }
	for _, l := range lo.UniqBy(lines, func(l line) string { return l.name }) {
		l.style.draw(c, []vg.Point{at(0, -4), at(16, -4), at(16, 4), at(0, 4)}, []vg.Point{at(0, 0), at(16, 0)})
		corner.X += 30 + write(8, at(19, 0), l.name)
	}
	for _, kind := range slices.Sorted(slices.Values(lo.Uniq(kinds))) {
		kind.draw(c, at(5, 0), []vg.Point{at(0, 0), at(10, 0)}, []vg.Point{at(5, -5), at(5, 5)})
		corner.X += 24 + write(8, at(13, 0), kind.String())
	}
}
