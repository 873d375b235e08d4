using System.Text;
using Kdbus.Broker;

namespace Kdbus.Tests.AfBus;

/// <summary>Ways to fill and drain queues, and to wait in the blocking or the async form.</summary>
public abstract class TrafficTest(BusBrokerOptions options = null) : AfBusTest(options)
{
    protected static readonly AfBusAddress AllJoined = AfBusAddress.Multicast(0);

    protected static BusException FailsWith(Errno errno, Action action)
    {
        var failure = Assert.Throws<BusException>(action);
        Assert.Equal(errno, failure.Errno);
        return failure;
    }

    protected static Task InBackground(Action work) =>
        Task.Factory.StartNew(work, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);

    /// <summary>Starts a send that has to wait.</summary>
    protected static Task StartWaiting(
        bool isAsync, AfBusSocket sender, AfBusAddress to, CancellationToken cancellation = default)
    {
        byte[] packet = [.. "late"u8];
        using var started = new ManualResetEventSlim(isAsync);
        var send = isAsync ? sender.SendToAsync(to, packet, null, cancellation).AsTask() : InBackground(() =>
        {
            started.Set();
            sender.SendTo(to, packet, null, cancellation);
        });
        started.Wait(CancellationToken.None);

        // The broker runs what a socket submits in order, so these come after the send.
        for (int trip = 0; trip < 20; trip++)
            sender.GetStatus();
        Assert.False(send.IsCompleted);
        return send;
    }

    /// <summary>Sends until that would block, and says how many went.</summary>
    protected static int SendUntilFull(AfBusSocket sender, AfBusAddress to, int length = 1)
    {
        sender.Blocking = false;
        var packets = Enumerable.Repeat<ReadOnlyMemory<byte>>(Encoding.UTF8.GetBytes(new string('x', length)), 10_000).ToArray();
        int count = FailsWith(Errno.EAGAIN, () => sender.SendBatchTo(to, packets)).SentCount;
        sender.Blocking = true;
        return count;
    }

    /// <summary>Takes all that is queued.</summary>
    protected static List<string> TakeAll(AfBusSocket socket)
    {
        List<string> texts = [];
        socket.Blocking = false;
        try
        {
            while (Receive(socket) is { Packet.IsEndOfStream: false } received)
                texts.Add(received.Text);
        }
        catch (BusException empty) when (empty.Errno == Errno.EAGAIN)
        {
            // That was all.
        }
        socket.Blocking = true;
        return texts;
    }

    protected AfBusSocket[] JoinClients(AfBusSocket listener, int count) =>
        [.. Enumerable.Range(0, count).Select(_ => Admit(listener).Client)];
}
