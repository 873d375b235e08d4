using System.Runtime.InteropServices;
using Kdbus.Linux;
using Kdbus.Protocol.Native;
using Kdbus.Streams.Ports;
using Kdbus.Transport;

namespace Kdbus.Tests.Streams;

public sealed class StreamFetchTests : StreamTest
{
    /// <summary>The broker holds back a completion, after it has run the command, while many descriptors are unread.</summary>
    [Fact]
    public void Fetches_WhoseCompletionsAreHeldBack_KeepTheirResultsWhileOtherCommandsRun()
    {
        const int Subscribers = 100;
        var bus = Connect();
        Channel channel = bus.Lanes.Channel;
        Open(Small with { MaxSubscribers = Subscribers });
        var subscribe = StreamCommands.For(channel, Name, "subscribe");
        PortId[] ports = [.. Enumerable.Range(0, Subscribers).Select(_ => Subscribe())];

        List<PendingOperation> fetches = OnBus(_ => StartAll(Operation.FetchStream));
        Assert.True(SpinWait.SpinUntil(() => channel.Submissions.IsDrained, Patience));
        List<PendingOperation> others = OnBus(_ => StartAll(Operation.EvictSubscriber, new PortId(ulong.MaxValue)));
        fetches.ForEach(fetch => channel.Threads.Wait(fetch, Clock.Never, default));

        Assert.Equal(ports, fetches.Select(fetch => MemoryMarshal.Read<StreamCommand>(fetch.Command).Port));
        others.Concat(fetches).ToList().ForEach(pending => pending.Dispose());

        // On the broker's thread, so that it runs none of them before the last is submitted.
        List<PendingOperation> StartAll(Operation operation, PortId? instead = null) =>
            [.. ports.Select(port => Start(operation, new StreamCommand { Port = instead ?? port }))];

        PortId Subscribe()
        {
            using PendingOperation pending = Start(Operation.SubscribeToStream, subscribe);
            channel.Threads.Wait(pending, Clock.Never, default);
            return MemoryMarshal.Read<StreamCommand>(pending.Command).Port;
        }

        PendingOperation Start(Operation operation, StreamCommand command)
        {
            PendingOperation pending = channel.Commands.Rent();
            var submission = new Submission { Operation = operation, Flags = SubmissionFlags.WriteBack };
            pending.Start(submission, MemoryMarshal.AsBytes([command]));
            return pending;
        }
    }
}
