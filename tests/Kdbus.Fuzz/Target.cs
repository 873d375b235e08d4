namespace Kdbus.Fuzz;

/// <summary>A parser under test. It takes any bytes, and throws only on a fault of ours.</summary>
internal abstract class Target : IDisposable
{
    private static readonly OrderedDictionary<string, Func<Target>> Makers = new()
    {
        ["commands"] = () => new CommandTarget(),
        ["afbus"] = () => new AfBusTarget(),
        ["channel"] = () => new ChannelTarget(),
        ["lane"] = () => new LaneTarget(),
        ["publisher"] = () => new PublisherTarget(),
        ["subscriber"] = () => new SubscriberTarget(),
        ["authentication"] = () => new AuthenticationTarget(),
        ["message"] = () => new MessageTarget(),
        ["match"] = () => new MatchRuleTarget(),
        ["address"] = () => new AddressTarget(),
        ["configuration"] = () => new ConfigurationTarget(),
        ["service"] = () => new ServiceFileTarget(),
    };

    public static IEnumerable<string> Names => Makers.Keys;

    public static Target Create(string name) => Makers[name]();

    /// <summary>Good inputs, from which bad ones are bred.</summary>
    public abstract IEnumerable<byte[]> Seeds();

    /// <summary>Whether the parser took the input, or some of it, as good.</summary>
    public abstract bool Run(byte[] input);

    public virtual void Dispose()
    {
    }
}
