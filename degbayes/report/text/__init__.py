"""The commands' JSON objects in words: lines for a terminal, and the sentences that the page shares with them."""

from degbayes.report.text.fits import check, comparison, fit, how_fitted, readings
from degbayes.report.text.forecasts import forecast
from degbayes.report.text.lives import life
from degbayes.report.text.plans import batch, examples, plan
from degbayes.report.text.rules import evaluation, optimum, replay, rows
from degbayes.report.text.schedules import schedule
from degbayes.report.text.summary import one_screen
from degbayes.report.text.work import decisions
