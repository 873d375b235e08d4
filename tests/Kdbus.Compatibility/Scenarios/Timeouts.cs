namespace Kdbus.Compatibility;

/// <summary>A call that is not answered times out, its late reply is refused, and the connection goes on working.</summary>
internal sealed class Timeouts() : Scenario("timeouts")
{
    private const string Ignore = "ignore";
    private const string ReplyLate = "reply late";
    private const string Refused = "refused";

    // Long enough that the deadline does not pass before the call is sent, even on a busy machine.
    private static readonly SendOptions Impatient = new() { Timeout = TimeSpan.FromMilliseconds(500) };

    public override Task StartService(BusFolder folder)
    {
        var ignored = new Queue<ulong>();
        return Serve(folder, (bus, call) =>
        {
            if (call.Text == Ignore)
                ignored.Enqueue(call.Cookie);
            else if (call.Text == ReplyLate)
                call.Reply(TryReply(bus, call.Sender, ignored.Dequeue()) ? "accepted" : Refused);
            else
                call.Reply(call.Payload);
        });
    }

    public override void RunClient(ClientContext context)
    {
        using (BusConnection withoutLane = context.Folder.Connect())
        {
            Expect.Fails(Errno.ETIMEDOUT, () => withoutLane.Call(ServiceName, Ignore, Impatient));
            ExpectLateReplyRefused(withoutLane);
        }
        TimeOutOnLane(context, bus => bus.Call(ServiceName, Ignore, Impatient));
        TimeOutOnLane(context, bus => bus.CallAsync(ServiceName, Ignore, Impatient).AsTask().GetAwaiter().GetResult());
    }

    private static bool TryReply(BusConnection bus, ConnectionId caller, ulong cookie)
    {
        try
        {
            bus.Send(caller, "late", new SendOptions { ReplyCookie = cookie });
            return true;
        }
        catch (BusException)
        {
            return false;
        }
    }

    private void TimeOutOnLane(ClientContext context, Func<BusConnection, Message> call)
    {
        using BusConnection bus = context.Folder.Connect();
        SentCounts before = context.OpenLane(bus, ServiceName);
        Expect.Fails(Errno.ETIMEDOUT, () => call(bus));

        // Giving a call up needs the broker in 0.1.0, so its count is the proof here that the call took the lane.
        Expect.Equal(before.ThroughBroker, context.CountSent(bus.Id.ToString()).ThroughBroker);
        ExpectLateReplyRefused(bus);
    }

    private void ExpectLateReplyRefused(BusConnection bus)
    {
        using Message verdict = bus.Call(ServiceName, ReplyLate);
        Expect.Equal(Refused, verdict.Text);
        Expect.Equal(false, bus.TryPeek(out _));
    }
}
