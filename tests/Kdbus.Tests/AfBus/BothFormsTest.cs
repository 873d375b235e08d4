using System.Runtime.CompilerServices;
using System.Text;
using Kdbus.Core.AfBus;
using Kdbus.Core.Topology;

namespace Kdbus.Tests.AfBus;

/// <summary>Lets the same tests run through the blocking methods and through those that return a task.</summary>
public abstract class BothFormsTest(bool usesTasks) : AfBusTest
{
    protected static readonly AfBusAddress Master = AfBusAddress.Master;
    protected static readonly AfBusAddress Everyone = AfBusAddress.Multicast(0);
    protected static readonly AfBusAddress Extra = new(1, 0x2a);

    /// <summary>Listens from its first use on.</summary>
    protected AfBusSocket Listener { get => field ??= Listen(); set; }

    protected static void Refused(Errno errno, string cause, Action action)
    {
        var failure = Assert.Throws<BusException>(action);
        Assert.Equal(errno, failure.Errno);
        Assert.Contains(cause, failure.Message, StringComparison.Ordinal);
    }

    /// <summary>A send returns only once its packet is queued, so there is nothing to wait for.</summary>
    protected static void AssertNothingFor(params AfBusSocket[] sockets) =>
        Assert.All(sockets, socket => Assert.False(socket.GetStatus().Events.HasFlag(AfBusEvents.Readable)));

    protected static T Finish<T>(Task<T> task) => task.WaitAsync(TimeSpan.FromSeconds(90)).GetAwaiter().GetResult();

    protected static void Finish(Task task) => task.WaitAsync(TimeSpan.FromSeconds(90)).GetAwaiter().GetResult();

    protected static Task OnThread(Action action) =>
        Task.Factory.StartNew(action, default, TaskCreationOptions.LongRunning, TaskScheduler.Default);

    /// <summary>Returns once a connect, an accept or a send is waiting in the broker.</summary>
    protected void AwaitWaiter() => Assert.True(SpinWait.SpinUntil(
        () => InBroker(_ => BusesOf(Broker.Runtime.Commands.PacketBuses).Values
            .SelectMany(bus => bus.Sockets).Any(socket => socket.Connection.Waits.IsWaitedFor)),
        TimeSpan.FromSeconds(30)));

    protected AfBusSocket Connect(string path = null, AfBusSocket client = null, CancellationToken cancellation = default)
    {
        client ??= NewSocket();
        path ??= Listener.Path;
        if (usesTasks)
            Finish(client.ConnectAsync(path, cancellation).AsTask());
        else
            client.Connect(path, cancellation);
        return client;
    }

    protected AfBusSocket Accept(AfBusSocket listener = null, CancellationToken cancellation = default)
    {
        listener ??= Listener;
        return Keep(usesTasks ? Finish(listener.AcceptAsync(cancellation).AsTask()) : listener.Accept(cancellation));
    }

    protected (AfBusSocket Client, AfBusSocket Accepted) Unjoined() => (Connect(), Accept());

    protected (AfBusSocket Client, AfBusSocket Accepted) Joined(params AfBusAddress[] addresses)
    {
        var (client, accepted) = Unjoined();
        accepted.Join();
        Array.ForEach(addresses, accepted.AddAddress);
        return (client, accepted);
    }

    protected void Say(AfBusSocket sender, AfBusAddress to, string text)
    {
        if (usesTasks)
            Finish(sender.SendToAsync(to, Encoding.UTF8.GetBytes(text)).AsTask());
        else
            Send(sender, to, text);
    }

    /// <summary>Null at the end of the stream.</summary>
    protected (string Text, AfBusAddress Source, AfBusAddress Destination) Take(AfBusSocket socket)
    {
        byte[] buffer = new byte[4096];
        var packet = usesTasks ? Finish(socket.ReceiveFromAsync(buffer).AsTask()) : socket.ReceiveFrom(buffer);
        string text = packet.IsEndOfStream ? null : Encoding.UTF8.GetString(buffer, 0, packet.Length);
        return (text, packet.Source, packet.Destination);
    }

    protected void AssertOnly(AfBusSocket socket, params string[] texts)
    {
        Assert.Equal(texts, texts.Select(_ => Take(socket).Text).ToArray());
        AssertNothingFor(socket);
    }

    protected void AssertEnded(AfBusSocket socket) => Assert.Null(Take(socket).Text);

    protected void Close(AfBusSocket socket)
    {
        if (usesTasks)
            Finish(socket.DisposeAsync().AsTask());
        else
            socket.Dispose();
    }

    private protected T InBroker<T>(Func<Domain, T> read)
    {
        var result = new TaskCompletionSource<T>(TaskCreationOptions.RunContinuationsAsynchronously);
        Broker.Runtime.Loop.Post(() => result.SetResult(read(Broker.Runtime.Domain)));
        return Finish(result.Task);
    }

    [UnsafeAccessor(UnsafeAccessorKind.Field, Name = "_bySecret")]
    private static extern ref Dictionary<Guid, PacketBus> BusesOf(PacketBusTable table);
}
