using System.Text;
using Kdbus.Broker;
using Kdbus.Broker.Configuration;
using Kdbus.Core.Rules;
using Kdbus.Linux;
using Kdbus.Protocol.Native;

namespace Kdbus.Tests.Streams;

public sealed class StreamPolicyTests : StreamTest
{
    private const uint OtherUser = 54321;
    private const string Secret = "published after the change";
    private const string LikeTheSystemBus =
        """<allow own="*"/><deny send_type="method_call"/><allow send_type="signal"/><allow receive_sender="*"/>""";

    private const string MayCall = $"""<allow send_destination="{Name}"/>""";

    public enum Departure
    {
        Stays,
        Unsubscribes,
        Disconnects,
    }

    [Fact]
    [Trait("Promise", "endpoint/streams")]
    public void Sandbox_GetsOnlyWhatItsEndpointGrants()
    {
        using var endpoint = Endpoint(AccessLevel.See);
        var sandbox = Connect(path: endpoint.EndpointPath);
        Connect().CreatePublisher("com.example.Hidden", Small);
        Open();

        Refused(Errno.EPERM, () => sandbox.CreateSubscriber(Name));
        Refused(Errno.EPERM, () => sandbox.CreateSubscriber("com.example.Absent"));
        var seen = Assert.Single(sandbox.SurveyStreams());
        Assert.Equal((Name, default), ($"{seen.Name}", seen.Shape));
        endpoint.SetPolicy(Grant(AccessLevel.Talk));
        Assert.True(sandbox.CreateSubscriber(Name).HasPublisher);
        Refused(Errno.EPERM, () => sandbox.CreatePublisher(Name, Small));
    }

    [Theory]
    [InlineData(Departure.Stays, false)]
    [InlineData(Departure.Stays, true)]
    [InlineData(Departure.Unsubscribes, false)]
    [InlineData(Departure.Disconnects, false)]
    [InlineData(Departure.Disconnects, true)]
    [Trait("Promise", "stream-right/streams")]
    public void Reader_ThatLosesItsRight_FindsNothingNewInTheMemoryThatItKept(Departure departure, bool removesEndpoint)
    {
        using var endpoint = Endpoint(AccessLevel.Talk);
        var sandbox = Connect(path: endpoint.EndpointPath);
        var (publisher, other) = (Open(Small with { History = 2 }), Subscribe());
        var subscriber = sandbox.CreateSubscriber(Name);
        var arena = subscriber.Port.LiveLink.ArenaMemory;
        Publish(publisher, "first");

        // A sample that is never disposed keeps the arena mapped.
        subscriber.Receive();
        if (departure == Departure.Unsubscribes)
            subscriber.Dispose();
        if (departure == Departure.Disconnects)
            sandbox.Dispose();
        Publish(publisher, "still allowed");
        using var open = publisher.Loan(4);
        "open"u8.CopyTo(open.Payload);
        if (removesEndpoint)
            endpoint.Dispose();
        else
            endpoint.SetPolicy(Grant(AccessLevel.See));
        Publish(publisher, Secret);
        open.Publish();

        Assert.Equal((true, false), (Holds(arena, "still allowed"), Holds(arena, Secret)));
        Assert.Equal(["first", "still allowed", Secret, "open"], Texts(other));
        Assert.Equal(0UL, other.LostSamples);
        if (departure == Departure.Stays)
            Refused(removesEndpoint ? Errno.ECONNRESET : Errno.EPERM, () => subscriber.Receive());
    }

    [Fact]
    [Trait("Promise", "stream-right/streams")]
    public void Loan_ThatIsOpenWhenAReaderLosesItsRight_IsNeitherQueuedForItNorWrittenInItsSight()
    {
        using var endpoint = Endpoint(AccessLevel.Talk);
        var (publisher, other) = (Open(), Subscribe());
        var subscriber = Connect(path: endpoint.EndpointPath).CreateSubscriber(Name);
        var link = subscriber.Port.LiveLink;
        Publish(publisher, "first");
        using var keepsTheMappings = subscriber.Receive();
        using var loan = publisher.Loan(6 + Secret.Length);
        "early "u8.CopyTo(loan.Payload);
        endpoint.SetPolicy(Grant(AccessLevel.See));
        Encoding.UTF8.GetBytes(Secret, loan.Payload[6..]);
        loan.Publish();

        Assert.Equal(["first", $"early {Secret}"], Texts(other));
        Assert.Equal(1UL, link.LinkMemory.At<LinkHeader>(0).Tail);
        Assert.Equal((true, false), (Holds(link.ArenaMemory, "early "), Holds(link.ArenaMemory, Secret)));
    }

    [Fact]
    public async Task Samples_WhileReadersComeAndLoseTheirRight_ArriveIntactOrAreCounted()
    {
        using var endpoint = Endpoint(AccessLevel.Talk);
        var (publisher, steady, sandbox) = (Open(Patient), Subscribe(HoldsBack), Connect(path: endpoint.EndpointPath));
        var changing = OnThread(() =>
        {
            for (int i = 0; i < 100; i++)
            {
                endpoint.SetPolicy(Grant(AccessLevel.Talk));
                using var passing = sandbox.CreateSubscriber(Name);
                endpoint.SetPolicy();
            }
        });
        var reading = Task.Run(async () =>
        {
            (ulong received, ulong last) = (0, 0);
            await foreach (var sample in steady.ReceiveAllAsync())
            {
                Assert.True(sample.Number > last);
                (received, last) = (received + 1, sample.Number);
                if (sample.Payload.IsEmpty)
                    break;
                Assert.Equal("first half, second half", TextOf(sample));
            }
            return (received, last);
        });
        await Task.WhenAll(OnThread(() => PublishUntilDone(blocking: true).Wait()), Task.Run(() => PublishUntilDone(false)));
        Publish(publisher, "");

        await changing;
        var (count, published) = await reading;
        Assert.Equal(published, count + steady.LostSamples);

        async Task PublishUntilDone(bool blocking)
        {
            while (!changing.IsCompleted)
            {
                using var loan = publisher.Loan(23);
                "first half, "u8.CopyTo(loan.Payload);
                "second half"u8.CopyTo(loan.Payload[12..]);
                if (blocking)
                    loan.Publish();
                else
                    await loan.PublishAsync();
            }
        }
    }

    [Fact]
    public void Arenas_AfterAMoveAndTheEndOfTheStream_AreNeitherOpenNorMapped()
    {
        // Other tests run in this process, so the arenas are told by their size.
        var options = Small with { MaxSampleSize = 77_777 };
        long size = options.ToShape().ArenaSize;
        using var endpoint = Endpoint(AccessLevel.Talk);
        var (publisher, other) = (Open(options), Subscribe());
        Connect(path: endpoint.EndpointPath).CreateSubscriber(Name);
        var loan = publisher.Loan(1);
        endpoint.SetPolicy();
        loan.Publish();
        other.Receive().Dispose();
        Assert.Equal((true, true), (IsOpen(), IsMapped()));
        publisher.Dispose();

        Assert.True(SpinWait.SpinUntil(() => !IsOpen() && !IsMapped(), Patience));

        bool IsOpen() => Directory.GetFiles("/proc/self/fd").Select(path => new Descriptor(int.Parse(Path.GetFileName(path))))
            .Any(file => !Files.Status(file, out var status).Failed && status.Size == (ulong)size);
        bool IsMapped() => File.ReadLines("/proc/self/maps").Where(line => line.Contains("kdbus-stream"))
            .Select(line => line.Split('-', ' '))
            .Any(words => Convert.ToInt64(words[1], 16) - Convert.ToInt64(words[0], 16) == size);
    }

    [Fact]
    public void History_AfterAMove_IsStillThere()
    {
        using var endpoint = Endpoint(AccessLevel.Talk);
        var publisher = Open(Small with { History = 2 });
        Connect(path: endpoint.EndpointPath).CreateSubscriber(Name);
        Publish(publisher, "1", "2", "3");
        endpoint.SetPolicy();
        var late = Subscribe();

        Assert.Equal(("2", "3"), (Next(late), Next(late)));
        Publish(publisher, "4");
        Assert.Equal(["4"], Texts(late));
    }

    [Fact]
    [Trait("Promise", "endpoint/streams")]
    public void Publisher_ThatLosesItsRight_IsReadNoFurther()
    {
        using var endpoint = Endpoint(AccessLevel.Own);
        Connect(new() { Kind = ConnectionKind.PolicyHolder, Name = Name, Grants = [PolicyGrant.World(AccessLevel.Own)] });
        var (publisher, subscriber) = (Connect(path: endpoint.EndpointPath).CreatePublisher(Name, Small), Subscribe());
        Publish(publisher, "read", "unread");
        Assert.Equal("read", Next(subscriber));
        endpoint.SetPolicy(Grant(AccessLevel.Talk));

        Refused(Errno.EPERM, () => publisher.Loan(1));
        Assert.Empty(Texts(subscriber));
        Assert.Equal((false, 1UL), (subscriber.HasPublisher, subscriber.LostSamples));
    }

    [Fact]
    [Trait("Promise", "stream-share/streams")]
    public void Sandbox_CannotTakeEverySeat()
    {
        using var endpoint = Endpoint(AccessLevel.Talk);
        var (publisher, sandbox) = (Open(Small with { MaxSubscribers = 4 }), Connect(path: endpoint.EndpointPath));
        sandbox.CreateSubscriber(Name);
        sandbox.CreateSubscriber(Name);

        Refused(Errno.EMFILE, () => sandbox.CreateSubscriber(Name));
        Subscribe();
        Subscribe();
        Assert.Equal(4, publisher.SubscriberCount);
    }

    [Theory]
    [InlineData("")]
    [InlineData("""<allow send_destination="com.example.Owned"/>""")]
    [InlineData($"""<allow send_destination="{Name}" send_interface="com.example.Face"/>""")]
    [InlineData(MayCall + """<deny send_destination="com.example.Owned"/>""")]
    [InlineData(MayCall + $"""<deny receive_sender="{Name}"/>""")]
    [InlineData(MayCall + """<deny send_broadcast="true"/>""")]
    [Trait("Promise", "policy/streams")]
    public void Configuration_ThatDoesNotAllowTheStream_EndsAndRefusesSubscriptions(string rules)
    {
        SetRules(LikeTheSystemBus + MayCall);
        var bus = Connect();
        bus.AcquireName("com.example.Owned");
        var (publisher, subscriber) = (bus.CreatePublisher(Name, Small), Subscribe());
        Publish(publisher, "allowed");
        Assert.Equal("allowed", Next(subscriber));
        SetRules(LikeTheSystemBus + rules);

        Assert.Equal(0, publisher.SubscriberCount);
        Refused(Errno.EPERM, () => subscriber.Receive());
        Refused(Errno.EPERM, () => Subscribe());
    }

    [Fact]
    [Trait("Promise", "policy/streams")]
    public void Configuration_ThatDeniesTheName_RefusesThePublisher()
    {
        SetRules(LikeTheSystemBus + $"""<deny own="{Name}"/>""");

        Refused(Errno.EPERM, () => Open());
    }

    [AsRootFact]
    [Trait("Promise", "policy/streams")]
    public void OtherUser_SubscribesAndPublishesAsFarAsItsGrantsReach() => WithStranger((stranger, path) =>
    {
        var bus = Connect(path: path);
        bus.AcquireName("com.example.Owned");
        Connect(HolderOf("com.example.Owned"), path);
        var publisher = bus.CreatePublisher(Name, Small);
        Assert.Equal("EPERM", stranger.Ask($"subscribe {Name} DropOldest"));

        var holder = Connect(HolderOf(Name), path);
        stranger.Do($"subscribe {Name} DropOldest");
        Publish(publisher, "allowed");
        Assert.Equal("allowed", stranger.Ask("receive"));
        holder.Update(policy: Grant(AccessLevel.See));
        Publish(publisher, Secret);
        Assert.Equal("EPERM", stranger.Ask("receive"));

        publisher.Dispose();
        Assert.Equal("EPERM", stranger.Ask($"open {Name}"));
        holder.Update(policy: Grant(AccessLevel.Own));
        var subscriber = bus.CreateSubscriber(Name);
        stranger.Do($"open {Name}");
        stranger.Do("publish mine");
        using var sample = subscriber.Receive();
        Assert.Equal(("mine", stranger.Id, OtherUser), (TextOf(sample), sample.Publisher, sample.PublisherAtConnect?.UserId));
    });

    private static NamePolicy Grant(AccessLevel level) => new(Name, PolicyGrant.World(level));

    private static ConnectOptions HolderOf(string name) =>
        new() { Kind = ConnectionKind.PolicyHolder, Name = name, Grants = [PolicyGrant.User(OtherUser, AccessLevel.Talk)] };

    private static bool Holds(Mapping memory, string text) =>
        memory.Span(0, (int)memory.Length).IndexOf(Encoding.UTF8.GetBytes(text)) >= 0;

    private static void WithStranger(Action<LanePeer, string> test)
    {
        // The other user can reach neither the test's own files nor the usual private domain.
        var folder = Directory.CreateTempSubdirectory("kdbus-streams-");
        try
        {
            folder.UnixFileMode |= UnixFileMode.OtherRead | UnixFileMode.OtherExecute;
            foreach (string file in Directory.GetFiles(AppContext.BaseDirectory, "Kdbus*"))
                new FileInfo(file).CopyTo($"{folder}/{Path.GetFileName(file)}").UnixFileMode |= UnixFileMode.OtherRead;
            using var broker = BusBroker.Start(new() { DomainPath = $"{folder}/domain", Access = NodeAccess.World });
            string[] asOtherUser = ["setpriv", $"--reuid={OtherUser}", $"--regid={OtherUser}", "--clear-groups"];
            using var stranger = new LanePeer(asOtherUser, folder.FullName, "streams", broker.BusPath);
            test(stranger, broker.BusPath);
        }
        finally
        {
            folder.Delete(recursive: true);
        }
    }

    private CustomEndpoint Endpoint(AccessLevel level)
    {
        var endpoint = CustomEndpoint.Create("sandbox", Broker.BusPath);
        endpoint.SetPolicy(Grant(level));
        return endpoint;
    }

    private void SetRules(string rules)
    {
        string file = Path.Combine(Broker.DomainPath, "bus.conf");
        File.WriteAllText(file, $"""<busconfig><policy context="default">{rules}</policy></busconfig>""");
        var policy = new BusRules(ConfigurationReader.Read(file, new Problems()).Policy);
        File.Delete(file);
        OnBus(bus => bus.Access.Rules = policy);
    }
}
