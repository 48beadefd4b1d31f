# %% [markdown]
# # Participant data: events, survival and who benefits
#
# Two public multicentre trials stand in for reviews, with a centre for each trial. The first gave
# indomethacin or placebo to prevent pancreatitis (Elmunzer and others 2012).
#
# ## A yes-or-no outcome
#
# The one-stage mixed model estimates τ as 0 from three sites, and then treats it as known. The
# informed interval allows for the τ that so few cannot rule out.

# %%
import metaframe as mf

formula = "pancreatitis ~ arm + risk_score + C(site) + (0 + arm | site)"
people = mf.datasets.indomethacin()
people = people[people["site"] != "Case"]  # three patients, and no events
model = mf.MetaModel(formula, people, family="binomial")
usual, informed = model.fit(mf.GLMM()), model.fit(field="health")
print(usual, informed, sep="\n\n")
informed.plot(totals=[usual])

# %% [markdown]
# ## Who benefits?
#
# Sites differ in their patients' ages, and in much else. So each site gets its own interaction,
# and those are pooled as any estimates are.

# %%
by_age = model.interaction("age")
interaction = by_age.fit(field="health")
print(interaction)
interaction.plot("interaction")

# %% [markdown]
# ## Time to an event
#
# The second trial gave interferon gamma or placebo to prevent infections in chronic granulomatous
# disease (1991). A Cox model assumes that the hazard ratio does not change with time, so check it.

# %%
formula = "Surv(days, infection) ~ arm + age + (0 + arm | hospital_group)"
model = mf.MetaModel(formula, mf.datasets.interferon())
common, informed = model.fit(mf.Wald(tau2=0)), model.fit(field="health")
print(common, informed, common.proportional_hazards(), sep="\n\n")
common.plot("survival")
