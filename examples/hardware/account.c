#include "account.h"

#include <stdio.h>

void account_warn(const Client *c, const char *text, const char *more)
{
    fprintf(stderr, "plant: at %g s %s%s\n", later(c->t, 0) / 1e9, text, more);
}

static int64_t certified_end(const Client *c, const Plan *plan)
{
    return plan && plan->certified && !c->alone ? plan_tube_end(plan) : -1;
}

static const char *why_uncertified(const Client *c, const Plan *plan)
{
    if (c->doubted_until <= c->t && c->t < certified_end(c, plan))
        return "";
    if (c->alone)
        return c->cut_off ? "the monitor cannot reach the controller." : "the monitor is silent.";
    if (!plan)
        return c->t < c->counted_from ? "the first plan has not taken over yet." : "the controller sends no plan.";
    if (c->t < c->doubted_until)
        return "a measurement lay outside the tube, so the declared bounds are false.";
    if (!plan->certified)
        return plan->reason[0] ? plan->reason : "the plan failed the controller's checks.";
    if (!plan->sound)
        return "the plan was late or the loop stalled, so the input was not the one that the plan assumed.";
    if (plan->covered_until <= c->t)
        return "a parameter has changed, and the acting plan does not cover its new value.";
    return "an update fell due, and the controller's plan has not taken over.";
}

/* Warns of a lapse that lasts over half a second, and of its end. */
static void report(Client *c)
{
    if (!c->reason[0] && c->lapse_said)
        account_warn(c, "the loop is certified again", "");
    if (!c->reason[0] || c->t < c->counted_from) {
        c->lapse_since = c->t + c->loop.period;
        c->lapse_said = false;
    } else if (!c->lapse_said && c->t + c->loop.period - c->lapse_since > SECOND / 2) {
        account_warn(c, "the loop is uncertified: ", c->reason);
        c->lapse_said = true;
    }
}

void account_count(Client *c, int64_t until)
{
    for (int64_t from = later(c->t, c->counted_from), to; from < until; from = to) {
        const Plan *plan = plans_acting(&c->plans, from);
        to = plan ? sooner(plan->end, until) : until;
        for (int i = 0; i < c->plans.count; i++)
            if (c->plans.of[i].start > from)
                to = sooner(to, c->plans.of[i].start);
        const int64_t covered = sooner(to, certified_end(c, plan)) - later(from, c->doubted_until);
        c->counts.uncertified += to - from - later(covered, 0);
    }
}

void account_compare(Client *c, Plan *plan, const double *y)
{
    if (c->t > plan_tube_end(plan))
        return;
    if (!(plan_error(plan, &c->loop, c->t, y) <= spline_at(&plan->tube, 0, c->t) + plan->noise * (1 + 1e-9))) {
        c->counts.bounds_falsified += !plan->falsified;
        plan->spent = plan->falsified = true;
        c->doubted_until = c->t + plan->end - plan->takeover;
    }
}

void account_judge(Client *c, const Plan *plan)
{
    c->reason = why_uncertified(c, plan);
    report(c);
}
