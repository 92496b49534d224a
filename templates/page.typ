// Pandoc's template for the PDF. The look is in report.typ.
#import "/templates/report.typ": *

#show: report.with(
  title: [$report.title$],
  short-title: [$report.short-title$],
  facts: ($for(report.facts)$([$it.name$], [$it.value$]), $endfor$),
  running: [$report.running$],
  alerts: ($for(report.alerts)$[$it$], $endfor$),
  colour: rgb("$accent$"),
  paper: $paper$,
  logo: $if(logo-file)$$logo-file$$else$none$endif$,
)

$body$
