# Writes the SAS, Stata and SPSS files of this folder with haven 2.5.1: Rscript make.R
# The six patients are made up. clean.csv holds the same data.
library(haven)
clean <- read.csv("clean.csv", colClasses = c(patient = "character"), na.strings = "")
start <- as.Date("2024-01-29")
dated <- transform(clean, randomised = start, sampled = start + 7 * week)

text <- dated
text$weight[is.na(text$weight)] <- tagged_na("A")
write_sas(text, "special_missing.sas7bdat")
write_xpt(text, "special_missing.xpt", version = 8)

arm <- labelled(as.numeric(match(clean$arm, c("control", "new"))), c(control = 1, new = 2))
code <- unname(c(negative = 0, positive = 1, contaminated = 8, missing = 9)[clean$culture])

stata <- dated
stata$arm <- arm
stata$weight[is.na(stata$weight)] <- tagged_na("b")
tagged <- code
tagged[code == 8] <- tagged_na("c")
tagged[code == 9] <- tagged_na("z")
stata$culture <- labelled(tagged, c(negative = 0, positive = 1, contaminated = tagged_na("c")))
write_dta(stata, "labelled.dta")

spss <- dated
spss$arm <- arm
spss$weight <- labelled_spss(ifelse(is.na(clean$weight), -99, clean$weight), c(refused = -99), na_values = -99)
spss$culture <- labelled_spss(code, c(negative = 0, positive = 1, contaminated = 8), na_range = c(8, 9))
write_sav(spss, "labelled.sav")
