namespace Kdbus.TestPeer;

/// <summary>Uses the blocking methods in a process whose thread pool runs nothing.</summary>
internal sealed class StarvedRoles(string domainPath, string busPath)
{
    private readonly BusConnection _caller = BusConnection.Connect(busPath);
    private readonly BusConnection _callee = BusConnection.Connect(busPath);

    public string Play(string[] order) => order[0] switch
    {
        "starve" => Starve(),
        "connect" => Connect(),
        "call" => Call(),
        "time-out" => TimeOut(),
        "send-behind-awaited" => SendBehindAwaited(),
        "send-timeout" => SendTimeout(),
        "bye-bye" => ByeBye(),
        "dispose" => Close(),
        _ => throw new ArgumentException($"Unknown order: {order[0]}"),
    } ? "ok" : "wrong";

    private static bool Fails(Errno errno, Action action)
    {
        try
        {
            action();
            return false;
        }
        catch (BusException failure)
        {
            return failure.Errno == errno;
        }
    }

    /// <summary>A lane is opened first, since that takes the pool.</summary>
    private bool Starve()
    {
        while (!Array.Exists(_caller.Lanes.Active, lane => lane.IsOpen))
        {
            _caller.Send(_callee.Id, "warm");
            _callee.Receive().Dispose();
        }
        using var isTaken = new ManualResetEventSlim();
        bool isLimited = ThreadPool.SetMinThreads(1, 1) && ThreadPool.SetMaxThreads(1, 1);
        ThreadPool.QueueUserWorkItem(_ =>
        {
            isTaken.Set();
            Thread.Sleep(Timeout.Infinite);
        });
        isTaken.Wait();
        return isLimited;
    }

    private bool Connect()
    {
        using var bus = BusConnection.Connect(busPath);
        bus.AcquireName("com.example.Starved");
        using var subscription = bus.Subscribe("topic");
        bus.Publish(new Signal("topic"), new byte[3 << 20]);
        using Message signal = bus.Receive();
        return signal.Payload.Length == 3 << 20;
    }

    /// <summary>The reply is too large for the lane, so that it has to be fetched from the broker.</summary>
    private bool Call()
    {
        new Thread(() =>
        {
            using Message call = _callee.Receive();
            call.Reply(new byte[10_000]);
        }).Start();
        using Message reply = _caller.Call(_callee.Id, "question");
        return reply.Payload.Length == 10_000;
    }

    private bool TimeOut() =>
        Fails(Errno.ETIMEDOUT, () => _caller.Call(_callee.Id, "unanswered", new() { Timeout = TimeSpan.FromMilliseconds(10) }))
        && _callee.TryDrop();

    private bool SendBehindAwaited()
    {
        const int Count = 1000;
        var reader = new Thread(() => _ = _callee.ReceiveAll().Take(Count + 1).Count());
        SendOptions patient = new() { WaitForRoom = true };
        for (int i = 0; i < Count; i++)
            _ = _caller.SendAsync(_callee.Id, "awaited", patient).AsTask();
        reader.Start();
        _caller.Send(_callee.Id, "blocking", patient);
        reader.Join();
        return true;
    }

    private bool SendTimeout()
    {
        string path = $"\0kdbus-starved-{Guid.NewGuid()}";
        using var master = new AfBusSocket(domainPath: domainPath);
        master.Bind(path);
        master.Listen();
        using var client = new AfBusSocket { SendTimeout = TimeSpan.FromMilliseconds(10) };
        client.Connect(path);
        using AfBusSocket accepted = master.Accept();
        return Fails(Errno.EAGAIN, () =>
        {
            while (true)
                client.SendTo(AfBusAddress.Master, new byte[50_000]);
        });
    }

    private bool ByeBye() => _callee.TryByeBye() && _caller.TryByeBye();

    private bool Close()
    {
        _caller.Dispose();
        _callee.Dispose();
        return true;
    }
}
