"""Results as the commands' JSON objects. Their fields are a promise to users' scripts."""

from degbayes.report.objects.basics import about, dumps, estimate, policy
from degbayes.report.objects.fits import comparison, fit, readings
from degbayes.report.objects.fleet import decisions, forecast, funding, schedule
from degbayes.report.objects.lives import life
from degbayes.report.objects.replays import replay, replay_in_plan
from degbayes.report.objects.rules import evaluation, optimum, recommendation
from degbayes.report.terminal import Object
