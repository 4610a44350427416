/* Feedback beside the plant: how strong its gains are, and how much of each input is kept free for it. */
#ifndef ETMPC_UPDATE_FEEDBACK_H
#define ETMPC_UPDATE_FEEDBACK_H

#include "certificate/certificate.h"
#include "optimiser/gains.h"
#include "optimiser/nlp.h"

typedef struct {
    bool enabled, is_given; /* the user has given both weights, so the effort is not searched for */
    GainDesign usual;       /* at the usual effort */
    double range[NU];
    Variables whole; /* the optimiser's bounds, with nothing kept free */

    /* What updates have found. */
    bool is_known, is_vital;
    int effort;
    double reach[NU];
    int wait, patience; /* poor tubes until the next search, and after that */

    /* Of the update in hand. */
    bool active, searched, released;
} Feedback;

void feedback_init(Feedback *feedback, const EtmpcSettings *settings, const Problem *problem, const Variables *whole);
void feedback_forget(Feedback *feedback);

/* Begins an update, and sets the optimiser's bounds. */
void feedback_begin(Feedback *feedback, bool wanted, Variables *variables);

/* Designs the gains of the claim's trajectory, and then does what `certificate_cover` does. */
void feedback_cover(Feedback *feedback, const Claim *claim, Trajectory *trajectory, Certificate *certificate);

/* Each moves the bounds, and returns whether the plan must be solved again for that. The first keeps free what the
 * last search asks for; the second gives the plan all of each input, for the rest of the update. */
bool feedback_reserve(const Feedback *feedback, Variables *variables, Plan *plan);
bool feedback_release(Feedback *feedback, Variables *variables);

#endif
