# Time one case on an installed DemoKin, and print the seconds. Usage: Rscript demokin.R CASE FOLDER
suppressMessages({
  library(Matrix)
  library(DemoKin)
})
arguments <- commandArgs(trailingOnly = TRUE)
by_year <- function(name) {
  as.matrix(read.csv(file.path(arguments[2], paste0(name, ".csv")), row.names = 1, check.names = FALSE))
}

cases <- list(
  # DemoKin steps through all 151 years, but reports only one: far less output than kinxr is timed for.
  india = function() {
    kin2sex(
      pf = by_year("pf"), pm = by_year("pm"), ff = by_year("f"), fm = by_year("f"),
      nf = by_year("nf"), nm = by_year("nm"), time_invariant = FALSE, output_period = 2020
    )
  },
  slovakia = function() kin_multi_stage(svk_Uxs, svk_fxs, svk_pxs, svk_Hxs, birth_female = 1, parity = TRUE),
  singapore = function() {
    kin_multi_stage_time_variant_2sex(
      U_mat_fem_edu[1:15], U_mat_male_edu[1:15], F_mat_fem_edu[1:15], F_mat_male_edu[1:15],
      T_mat_fem_edu[1:15], T_mat_male_edu[1:15],
      birth_female = 1 / 2.06, summary_kin = FALSE, initial_stage_Focal = 1, output_years = 1:15
    )
  }
)
cat("\n", system.time(suppressMessages(cases[[arguments[1]]]()))[["elapsed"]], "\n")
