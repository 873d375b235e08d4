/*
 * Taking a name off a lane. A producer sends by one of the consumer's names, while the consumer loses that name and the broker
 * withdraws it. LaneClosing.pml has the closing of a lane, which is one step here.
 *
 * Checked: no send that begins after the name was lost takes the lane. The consumer never refuses a record of this producer. The
 * lane stays open if the producer has not tried to use the name.
 */

#include "Shared/Basics.pml"

#define SENDS 2

bool UsedNames;                 /* TrackHeader.UsedNames of the producer */
bool WithdrawnPeerNames;        /* In the producer's slot */
bool WithdrawnOwnNames;         /* In the consumer's slot */
bool isOpen = true;

byte sent;
bool hasTried, hasNameGone;
hidden byte lostNameIsUnused, sentRecordIsAccepted, unusedNameEndsNoLane;

/* LaneNames.TryUse */
inline TryUse()
{
    if
    ::  !isUsable ->
        hasTried = true;
#ifdef WITHDRAWN_READ_BEFORE_USE
        Step(); isUsable = !WithdrawnPeerNames;
        Step(); UsedNames = true
#else
        Step(); UsedNames = true;
        Step(); isUsable = !WithdrawnPeerNames
#endif
    ::  else
    fi
}

active proctype Producer()
{
    byte sends;
    bool isUsable, beganLate;
    atomic {
        do
        ::  sends < SENDS ->
            Step(); beganLate = hasNameGone;
            TryUse();
            Step();
            if
            :: isUsable && isOpen -> sent++; Check(lostNameIsUnused, !beganLate)
            :: else
            fi;
            sends++
        ::  break
        od
    }
}

/* LaneEnd.TryWithdraw */
active proctype Broker()
{
    bool isUsed;
    atomic {
#ifdef USE_READ_BEFORE_WITHDRAWING
        Step(); isUsed = UsedNames;
        Step(); WithdrawnPeerNames = true;
#else
        Step(); WithdrawnPeerNames = true;
        Step(); isUsed = UsedNames;
#endif
        Step();
        if
        :: isUsed -> isOpen = false
        :: else -> WithdrawnOwnNames = true
        fi;
        hasNameGone = true
    }
}

/* The consumer may read a record at any later time, so it is enough to look at the end. */
active proctype AtRest()
{
    atomic {
        timeout;
        Check(sentRecordIsAccepted, sent == 0 || !WithdrawnOwnNames);
        Check(unusedNameEndsNoLane, isOpen || hasTried)
    }
}
