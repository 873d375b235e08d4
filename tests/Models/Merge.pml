/*
 * The merge of lanes with the broker's queue. Two senders, each with a lane to one receiver, send each message by the lane or
 * through the broker, whose offer ring is so small that a backlog forms. The inbox's lock makes all receiving threads one.
 *
 * Checked: if one send ended before another began, they are received in that order. Each message is received once, and none is
 * left when nothing can move any more. A receiver that polls for the broker shows as a cycle.
 *
 * These add to what can happen:
 *   DESCRIPTORS  A message through the broker may have descriptors, and must then be fetched.
 *   POSTS        It may be a posted reply. Only its own sender's later messages must then follow it.
 *   CLOSING      The broker closes the first lane.
 *   PARKING      The receiver tries once to park the first lane. That sender's next message through the broker ends it.
 *   REMOVAL      A message leaves the broker's queue otherwise: another thread drops it or takes it by priority.
 */

#include "Shared/Basics.pml"

#ifndef SLOTS
#define SLOTS 1                 /* ChannelLayout.OfferSlots */
#endif
#ifndef FIRST_SENDS
#define FIRST_SENDS 2
#endif
#ifndef SECOND_SENDS
#define SECOND_SENDS 1
#endif

/* FAULT_2 is release 0.1.0 on both sides. */
#ifdef FAULT_2
#define OLD_BROKER
#define OLD_RECEIVER
#endif

/* Messages are numbered from 0, those of the first sender first. Sets of them are bit masks. */
#define MESSAGES (FIRST_SENDS + SECOND_SENDS)
#define FirstOf(sender) ((sender) * FIRST_SENDS)
#define EndOf(sender) (FIRST_SENDS + (sender) * SECOND_SENDS)
#define Bit(message) (1 << (message))

mtype = { OPEN, TAKEN, WITHDRAWN, IS_CLOSING, CLOSED, EMPTY, STALLED, NEEDS_COMMAND };

/* Clock.Monotonic, which no two readers find the same. A stamp is written before its record or offer is published. */
byte clock, stampOf[MESSAGES];
byte withDescriptors, posted;

/* The receiver's channel */
byte OfferTail, OfferHead;
bool Backlog, wantsProgress;    /* wantsProgress is the bit DoorbellRequests.Progress. */
byte offerMessage[SLOTS];
mtype offerState[SLOTS];
bool isBrokerRung;

/* Its RECV command. The other models check the way of a submission and a completion. */
bool isFetchSubmitted, isFetchComplete;
byte fetched, wanted;

/* Its sleep, as the other models show it to work: whatever wakes it after it has armed ends the sleep. */
bool isWoken;

/* The lanes. The records of each begin at FirstOf(sender). Only the first can close or be parked. */
byte record[MESSAGES], Tail[2];
mtype LaneState = OPEN;
byte FinalTail = NONE;
bool IsParked, IsWriting;       /* TrackHeader of the receiver and of the first sender */

/* The senders' channels, likewise. */
byte submission[MESSAGES], SubmissionTail[2], SubmissionHead[2], completed;

/* What the checks know. */
byte begun, ended, gone, mustFollow[MESSAGES];
hidden byte orderHolds, receivedOnce, nothingIsLost;

inline ReadClock(message)
{
    Step(); clock++; stampOf[message] = clock
}

inline Receive(message)
{
    Check(receivedOnce, (gone & Bit(message)) == 0);
    Check(orderHolds, (mustFollow[message] & ~gone) == 0);
    gone = gone | Bit(message);
    mustFollow[message] = 0; stampOf[message] = 0
}

/* LaneSender.TrySend and LaneRing.TryPublish */
inline TrySendByLane()
{
    /* LaneSender.Find */
    isSent = true;
#ifdef CLOSING
    Step(); isSent = me != 0 || LaneState == OPEN;
#endif
#if defined(POSTS) && !defined(LANE_OVERTAKES_POSTS)
    Step(); isSent = isSent && SubmissionHead[me] == SubmissionTail[me];
#endif
#ifdef PARKING
    /* LaneSender.TryBeginSend */
    if
#ifdef PARKED_READ_BEFORE_WRITING
    :: isSent && me == 0 -> Step(); isSent = !IsParked; Step(); IsWriting = true
#else
    :: isSent && me == 0 -> Step(); IsWriting = true; Step(); isSent = !IsParked
#endif
    :: else
    fi;
#endif
    if
    ::  isSent ->
        ReadClock(message);
        record[FirstOf(me) + Tail[me]] = message;
        Step(); Tail[me]++;
#ifdef CLOSING
        Step();
        if
        ::  me == 0 && LaneState != OPEN ->
            /* Lane.SettleOwnTails */
            Step(); FinalTail = (FinalTail == NONE -> Tail[0] : FinalTail);
            isSent = FinalTail == Tail[0]
        ::  else
        fi;
#endif
        if
        :: isSent -> Step(); isWoken = true
        :: else
        fi
    ::  else
    fi;
#ifdef PARKING
    /* LaneRing.EndWriting */
    if
    :: me == 0 && IsWriting -> Step(); IsWriting = false
    :: else
    fi
#endif
}

inline SendByBroker()
{
    if
    :: skip
#ifdef DESCRIPTORS
    :: withDescriptors = withDescriptors | Bit(message)
#endif
#ifdef POSTS
    :: posted = posted | Bit(message)
#endif
    fi;
    submission[FirstOf(me) + SubmissionTail[me]] = message;
    Step(); SubmissionTail[me]++;
    ((completed | posted) & Bit(message)) != 0
}

/* A sender may stop at any time, so that no later message makes up for a lost wake-up. Its _pid follows the scheduler's. */
active [2] proctype Sender()
{
    byte me = _pid - 1;
    byte message = FirstOf(_pid - 1);
    bool isSent;
    atomic {
        do
        ::  message < EndOf(me) ->
            Step();
            begun = begun | Bit(message);
            mustFollow[message] = ended | (Bit(message) - Bit(FirstOf(me)));
            if
            :: TrySendByLane()
            :: skip
            fi;
            if
            :: isSent -> isSent = false
            :: else -> SendByBroker()
            fi;
            ended = ended | (Bit(message) & ~posted);
            message++
        ::  break
        od
    }
}

#include "Merge/Broker.pml"
#include "Merge/Rings.pml"
#ifdef OLD_RECEIVER
#include "Merge/OldInbox.pml"
#else
#include "Merge/LaneMerge.pml"
#include "Merge/Inbox.pml"
#endif

active proctype AtRest()
{
    atomic { timeout -> Check(nothingIsLost, gone == begun) }
}
