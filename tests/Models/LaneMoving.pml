/*
 * Moving unread records to an activator. The lane has closed, with a full ring. The consumer reads on, while the broker moves the
 * records for one name and then those for another. The producer has begun one more send before the lane closed. That record will
 * not count as sent, but it is written as soon as the consumer's published head leaves room for it.
 *
 * Checked: each record is either received or moved, and only once. Nothing is received for a name after its move has ended. The
 * broker never reads a record that has been overwritten.
 */

#include "Shared/Basics.pml"

#define RECORDS 4

/* A set of names, as in LaneNameSet. A record that was sent by ID has the empty set. */
#define BY_ID 0
#define FIRST_NAME 1
#define SECOND_NAME 2

byte NameOf[RECORDS];
byte ExactHead, MovedNames;     /* LaneSlot.Progress of the consumer, which is one word */
byte Head;                      /* TrackHeader.Head of the consumer */

byte deliveries[RECORDS];
byte endedMoves;
bool isFirstOverwritten;
hidden byte deliveredExactlyOnce, movedNameIsNotReceived, movedRecordIsIntact;

/* MovableRecords.TryTake, with the one atomic addition of LaneProgress.Advance */
inline TryTake(name)
{
    Step(); moved = MovedNames;
#ifdef NAMES_READ_BEFORE_ADVANCING
    Step();
#endif
    isTaken = !(moved & name);
    ExactHead = position + 1
}

active proctype Consumer()
{
    byte position, moved, endedBefore;
    bool isTaken;
    atomic {
        for (position : 0 .. RECORDS - 1) {
            if
            :: NameOf[position] = BY_ID
            :: NameOf[position] = FIRST_NAME
            :: NameOf[position] = SECOND_NAME
            fi
        }
        run Broker();
        for (position : 0 .. RECORDS - 1) {
            Step(); endedBefore = endedMoves;
            TryTake(NameOf[position]);
            if
            :: isTaken -> deliveries[position]++; Check(movedNameIsNotReceived, !(endedBefore & NameOf[position]))
            :: else
            fi;

            /* LaneRing.Advance */
            if
#ifndef HEAD_PUBLISHED_AFTER_MOVE
            :: moved != 0
            :: else -> Step(); Head = position + 1
#else
            :: Step(); Head = position + 1
#endif
            fi
        }
    }
}

#ifndef NO_LATE_SEND
active proctype Producer()
{
    atomic {
        Step(); Head > 0;
        Step(); isFirstOverwritten = true
    }
}
#endif

/* MovableMessages.Withdraw, which starts with the one atomic addition of LaneProgress.BeginMove */
inline Move(name)
{
#ifdef HEAD_READ_BEFORE_MOVING
    Step(); position = ExactHead;
    Step(); MovedNames = MovedNames | name;
#else
    Step(); position = ExactHead; MovedNames = MovedNames | name;
#endif
    do
    ::  position < RECORDS ->
        Step(); Check(movedRecordIsIntact, position > 0 || !isFirstOverwritten);
        deliveries[position] = deliveries[position] + (NameOf[position] == name);
        position++
    ::  else -> break
    od;
    endedMoves = endedMoves | name
}

proctype Broker()
{
    byte position;
    atomic {
        Move(FIRST_NAME);
        Move(SECOND_NAME)
    }
}

active proctype AtRest()
{
    byte position;
    atomic {
        timeout;
        for (position : 0 .. RECORDS - 1) {
            Check(deliveredExactlyOnce, deliveries[position] == 1)
        }
    }
}
