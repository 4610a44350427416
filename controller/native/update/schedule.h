/* What follows from a certificate for the plans to come: their margin, their accuracy, and an early retry. */
#ifndef ETMPC_UPDATE_SCHEDULE_H
#define ETMPC_UPDATE_SCHEDULE_H

#include "certificate/certificate.h"
#include "optimiser/backoff.h"
#include "optimiser/budget.h"

Margin schedule_margin(const Claim *claim, const Certificate *certificate);

/* Brings the next request forward for a plan that is not certified, and whose violations end at `clear`. */
void schedule_retry(const Timing *timing, double clear, Certificate *certificate);

/* Each revises the budget, and returns whether the interval calls for a finer mesh now. The first compares the tube
 * with one that has no residual, which it grows in `ideal`; the second leaves stc time for its next update; the third
 * keeps the residual small beside what feedback must reject anyway. */
bool schedule_budget_for_tube(const Claim *claim, const Certificate *certificate, Tube *ideal, Budget *budget);
bool schedule_budget_for_update(const Claim *claim, const Certificate *certificate, Budget *budget);
bool schedule_budget_for_feedback(const Claim *claim, const Certificate *certificate, Budget *budget);

/* An update is first tightened by the last one's tube. That has a swing wherever the last plan moved a held input fast.
 * A plan that gave way to it would move fast itself, and so bear it out. This lowers the margin's ceiling under them.
 */
void schedule_forget_swings(const Claim *claim, const Tube *tube, Margin *margin);

#endif
