module kopi-docka/tools/gofakes3

go 1.26.8

require github.com/johannesboyne/gofakes3 v1.2.0
